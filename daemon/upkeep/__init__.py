"""An operator's commands: `status`, `check` and `state`."""
