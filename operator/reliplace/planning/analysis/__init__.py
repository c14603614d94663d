"""What `plan` and `audit` ask, answered by the code that the operator runs."""
