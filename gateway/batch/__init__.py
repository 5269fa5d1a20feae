"""`ecg-gateway process`: the pipeline over files and folders, with no daemon."""
