"""Results to a FHIR R4 server, as transactions."""
