"""What happens to the fish. Each module has a process's rules, its plan and its compiled steps."""
