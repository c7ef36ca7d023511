"""The service's files: passes -> spool -> writer -> a name, and a notification."""
