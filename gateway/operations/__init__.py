"""What can be done to the record. The command line, the console and the daemon all go through here.

Nothing in this package digitizes or triages: it queues that for the workers.
"""
