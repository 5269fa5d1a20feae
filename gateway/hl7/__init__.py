"""HL7 version 2: results out, orders and patient updates in, over MLLP."""
