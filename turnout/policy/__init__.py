"""A policy file to a policy, with its models' facts.

Front ends use only the names listed here.
"""

from typing import TYPE_CHECKING

from turnout.schemas.lazy import lazy_names

if TYPE_CHECKING:
    from turnout.policy.adding import Added as Added, add_model as add_model
    from turnout.policy.fields import Section as Section, Words as Words
    from turnout.policy.file import PolicyFile as PolicyFile
    from turnout.policy.json_schema import policy_schema as policy_schema
    from turnout.policy.locations import find_policy as find_policy, usual_policy as usual_policy
    from turnout.policy.validation import validated as validated
    from turnout.policy.workspaces import applying as applying, workspace_path as workspace_path
    from turnout.policy.yaml_document import parse as parse
else:
    __all__, __getattr__ = lazy_names(
        __name__,
        {
            "adding": "Added add_model",
            "fields": "Section Words",
            "file": "PolicyFile",
            "json_schema": "policy_schema",
            "locations": "find_policy usual_policy",
            "validation": "validated",
            "workspaces": "applying workspace_path",
            "yaml_document": "parse",
        },
    )
