schema_version: 1
global_default: sonnet

# `host` means that the embedding program makes the calls, so Turnout looks for no key.
providers:
  anthropic: {transport: host}

rules:
  - name: commit messages
    when: {message_contains_any: [commit message]}
    use: haiku
  - name: design work
    when: {message_matches: '(?i)architecture|design review'}
    use: opus
