"""The command line. Building the parser imports nothing heavy; each command imports what it runs."""
