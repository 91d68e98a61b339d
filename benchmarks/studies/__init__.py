"""The experiments. Each writes its figures and returns its tables as Markdown."""
