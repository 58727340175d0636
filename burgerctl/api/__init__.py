"""The typed functions behind `import burgerctl`. They make the same calls as the commands."""
