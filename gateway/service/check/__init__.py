"""What `ecg-gateway check` tries."""
