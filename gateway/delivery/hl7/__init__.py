"""Results to an EHR, as ORU^R01 over MLLP."""
