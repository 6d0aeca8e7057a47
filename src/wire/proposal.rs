//! A proposal that holds a command.

use crate::proto::v1::{HeldCommand, Proposal, change};

impl Proposal {
    pub(crate) fn held_command(&self) -> Option<&HeldCommand> {
        match self.change.as_ref()?.kind.as_ref()? {
            change::Kind::Command(held) => Some(held),
            _ => None,
        }
    }

    /// Many held commands, each of megabytes, would not fit a page.
    pub(crate) fn without_inputs(&self) -> Self {
        let mut listed = self.clone();
        if let Some(change::Kind::Command(command)) =
            listed.change.as_mut().and_then(|it| it.kind.as_mut())
        {
            command.encoded = Vec::new();
        }
        listed
    }
}
