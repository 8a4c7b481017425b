# yaml-language-server: $schema=routing.schema.json
#
# Turnout's routing policy. A saved edit applies on the next turn; a broken one is
# reported and the last good version stays. `turnout rules check --watch` checks as you type.
schema_version: 1

# Used when nothing else decides. `turnout models` lists the ids and aliases.
global_default: {default}

# Tried from the top: the first match whose model is usable wins.
# An `@alias` at the start of a message, or a `/model` choice, comes before any rule.
rules:
  - name: daily budget
    when:
      cost_today_exceeds_usd: 20.00
    use: {fast}

  - name: commit messages
    when:
      message_matches: '(?i)^/commit|commit message'
    use: {fast}

  - name: design work
    when:
      message_contains_any: [architecture, design review, security review]
    use: {deep}

# Settings for one project. Its rules run before those above.
# workspaces:
#   ~/code/shop:
#     default: gpt5
#     rules:
#       - name: SQL
#         when: {{file_extensions_in_context: [.sql]}}
#         use: sonnet

# Your own servers and models. Keys stay in the environment, never in this file.
# providers:
#   local: {{transport: openai, base_url: "http://127.0.0.1:8080/v1"}}
# models:
#   local:small:
#     tier: fast
#     aliases: [small]
#     max_context_tokens: 8192
#     price: {{input: 0, output: 0}}
