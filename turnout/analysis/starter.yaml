# yaml-language-server: $schema=routing.schema.json
#
# Turnout's routing policy. A saved edit applies on the next turn; a broken one is
# reported and the last good version stays. `turnout rules check --watch` checks as you type.
schema_version: 1

# Used when nothing else decides.
global_default: balanced

# Tried from the top: the first match whose model is usable wins.
# An `@alias` at the start of a message, or a `/model` choice, comes before any rule.
# `switch_pays` holds a rule back while leaving a warm prompt cache would cost more than it saves.
rules:{budget}{small_jobs}
  - name: commit messages
    when:
      message_matches: '(?i)^/commit|commit message'
      switch_pays: true
    use: fast

  - name: design work
    when:
      message_contains_any: [architecture, design review, security review]
    use: deep

# `turnout chat` shortens a conversation near the end of the model's window. Sooner is cheaper:
# context: {{compact_at: 100000}}

# Settings for one project. Its rules run before those above.
# workspaces:
#   ~/code/shop:
#     default: deep
#     rules:
#       - name: SQL
#         when: {{file_extensions_in_context: [.sql]}}
#         use: balanced

# The rules name models by alias, so moving an alias changes them all:
# `turnout models add NAME --alias fast`. Keys stay in the environment, never in this file.
{sections}
