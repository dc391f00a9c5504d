"""The methods: each turns a question and an evaluator into an outcome."""
