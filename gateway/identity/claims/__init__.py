"""What each source says about an ECG's patient and order."""
