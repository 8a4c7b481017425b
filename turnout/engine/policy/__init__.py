"""From a YAML file on disk to the policy in force."""
