"""What each destination holds, and what it is owed."""
