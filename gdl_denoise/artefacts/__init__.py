"""What is found and taken out for good: values that are no data, impulses, hot pixels and stripes."""
