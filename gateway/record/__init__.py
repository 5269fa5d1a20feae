"""Every change to the clinical record, and its rules, for the daemon, the command line and the console.

Nothing in this package digitizes or triages: it queues that for the workers.
"""
