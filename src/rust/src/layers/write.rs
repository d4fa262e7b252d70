//! Changing the layers. It goes from the bottom up: the lower ones are the likelier to fail, and then nothing has
//! changed.

use super::layer::{Layer, require};
use super::locks::PATIENCE;
use super::stack::LayeredStore;
use crate::cache::Cache;
use crate::failure::Result;
use crate::r;
use crate::store::{RKey, Write};
use cachers_core::clock::Time;
use cachers_core::stopwatch::work_time;

impl LayeredStore {
    /// Keeps these layers from hiding a newer value below, also while R is leaving by an error.
    pub(super) fn forget(&self, layers: &[Layer], keys: &[RKey]) {
        for layer in layers.iter().filter(|layer| layer.has("remove")) {
            keys.iter().for_each(|&key| r::clean_up(|| layer.link.with(|cache| cache.remove(key))));
        }
    }

    /// `write` tells whether a layer stored the values, or else gives `None` to leave the layers above alone.
    pub(super) fn write_upwards(
        &self,
        writes: &mut [Write],
        mut write: impl FnMut(&Layer, &[Write]) -> Result<Option<bool>>,
    ) -> Result<()> {
        let is_costed = self.learns_costs || writes.iter().any(|write| write.options.notes.cost > 0);
        for (index, layer) in self.layers.iter().enumerate().rev() {
            let started = if is_costed { work_time() } else { 0 };
            let step = self.write_with_sources(layer, writes, &mut write).and_then(|is_stored| {
                if is_costed && index > 0 && is_stored == Some(true) {
                    lessen_costs(layer, writes, started)?;
                }
                Ok(is_stored)
            });
            if step.is_err() && (index + 1 < self.layers.len() || writes.len() > 1) {
                let keys: Vec<_> = writes.iter().map(|write| write.key).collect();
                self.forget(&self.layers[..(index + 1).min(self.layers.len() - 1)], &keys);
            }
            if step?.is_none() {
                return Ok(());
            }
            // Only the last layer keeps stale values.
            writes.iter_mut().for_each(|write| write.options.notes.stale = 0);
        }
        self.sets.add(writes.len() as u64);
        Ok(())
    }

    /// The lowest shared layer that takes a value has the original, and the layers above get copies of that.
    fn write_with_sources<T>(
        &self,
        layer: &Layer,
        writes: &mut [Write],
        write: impl FnOnce(&Layer, &[Write]) -> Result<T>,
    ) -> Result<T> {
        if !layer.has_versions {
            return write(layer, writes);
        }
        let cache = (layer.link.resolve)(layer.link.handle)?;
        let (outcome, receipts) = cache.tally.with_receipts(|| write(layer, writes));
        for Write { key, options, .. } in writes {
            if let Some(&version) = receipts.get(key.key().as_str()) {
                options.notes.source = Some(version);
                self.tally.published(key.key(), || version);
            }
        }
        outcome
    }

    /// Nothing is left to be copied upwards, and a failure below still leaves no copy above.
    pub(super) fn clear(
        &self,
        method: &str,
        keys: Option<&[RKey]>,
        clear: impl Fn(&Cache) -> Result<()>,
    ) -> Result<()> {
        require(&self.layers, method, method)?;
        let _locks = self.lock(keys, PATIENCE)?;
        let mut bottom_up = self.layers.iter().rev();
        let outcome = bottom_up.try_for_each(|layer| layer.link.with(&clear));
        bottom_up.for_each(|layer| r::clean_up(|| layer.link.with(&clear)));
        outcome
    }
}

pub fn share_of_time(started: Time, count: usize) -> Time {
    ((work_time() - started) / count as Time).max(1)
}

/// A miss above a layer that keeps the value only costs a read there, which is taken to last as long as the write.
fn lessen_costs(layer: &Layer, writes: &mut [Write], started: Time) -> Result<()> {
    let Some(first) = writes.first().map(|write| write.key) else { return Ok(()) };
    let cost = share_of_time(started, writes.len());
    if layer.link.with(|cache| cache.store.exists(first))? {
        for notes in writes.iter_mut().map(|write| &mut write.options.notes) {
            (notes.full_cost, notes.cost) = (notes.saving(), cost);
        }
    }
    Ok(())
}
