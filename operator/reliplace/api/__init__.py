"""The `reliplace.dev` types, with the units, names and limits that they use."""
