"""HL7 version 2 as both directions need it: ER7 text, MLLP frames and codes."""
