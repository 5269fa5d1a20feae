"""Reading files: the worker processes, the threads that feed them, and the saving of their results."""
