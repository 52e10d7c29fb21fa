"""What is built on runs: studies, the page, plans, exports and the benchmark."""
