"""The JSON format of instances: `document` has its structure, and `json_text` has its spelling."""
