from gateway.record.filing.demographics import demographics, demographics_of

__all__ = ["demographics", "demographics_of"]
