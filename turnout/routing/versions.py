"""The versions of the routing logic. A recorded decision is replayed under its own.

1. The first release's.
2. A `retry_after` never benches a whole provider, and overlapping ones are one strike. A bench
   that was set under a clock far ahead ends. Rules match across no-break and zero-width spaces.
3. A model that its provider lacks is benched, and a user can lift a bench. A turn may name a model
   that the policy lacks. A model's own tokenizer and input limit decide whether a turn fits it.
   A client may request a model, and bind its request to a format, a vendor or a model.
   All of these read facts that no earlier log holds, so version 2 needs no code of its own.
4. The pattern slot and exploration know each model's cache, and count the way back to the warm
   one. A model that has only ever scored 0 on similar turns is not recommended.
"""

LOGIC_VERSION = 4
"""Raise it with any change that could give a recorded turn another chain, and keep the old way."""
