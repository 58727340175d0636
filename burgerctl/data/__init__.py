"""The values that every layer passes around: recipes, names, numbers, limits and errors. It opens no file."""
