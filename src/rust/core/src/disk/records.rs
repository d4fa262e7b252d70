//! A directory keeps its records apart from its entries, in a cache of their own inside the hidden folder.

use super::layout::Privacy;
use super::state::{Disk, Options};
use super::sys;
use crate::{Host, Result};

const PRUNE_RATE: u64 = 20;

impl Disk {
    /// Touches no file. Until [`Self::make_records_folder`], it counts as destroyed.
    pub fn records(&self, host: Host) -> Self {
        let options = Options {
            dir: self.layout.records(),
            extension: ".record".into(),
            limits: self.limits.for_records(),
            prune_rate: PRUNE_RATE,
            privacy: if self.layout.private { Privacy::Private } else { Privacy::ByUmask },
            remakes: false,
        };
        Self::new(options, host)
    }

    /// If it cannot be made, the write that needs it says so.
    pub fn make_records_folder(&self) -> Result<()> {
        self.ensure_alive()?;
        let folder = self.layout.records();
        if !folder.exists() {
            self.layout.make_hidden_folder();
            if sys::dir_builder(self.layout.private).create(&folder).is_ok() {
                self.layout.share(&folder);
            }
        }
        Ok(())
    }
}
