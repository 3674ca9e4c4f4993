"""The plan file: `archive` writes and reads it, and `schema` lists what each of its versions can hold."""
