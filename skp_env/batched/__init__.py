"""The inside of the two vector envs.

`base` speaks Gymnasium's protocol, and leaves the episodes to an `EpisodeBatch`. There is one kind of batch for each
source of instances: `fixed` for one instance, `generated` for a built-in family, `listed` for the user's list, and
`called` for the user's function.
"""
