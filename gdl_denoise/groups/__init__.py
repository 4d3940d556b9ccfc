"""Matching similar patches, and filtering their groups."""
