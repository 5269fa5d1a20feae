"""The hospital's patients, visits and orders, and the changes to their IDs."""
