"""An operator's commands (`status`, `check` and `state`), and the service's care of its state."""
