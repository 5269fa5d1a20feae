"""The networks that find trace ink and printed labels."""
