//! The store behind `cache_disk()`.

mod mapped;
mod outage;

use super::settings::{paths_to_r, threads, threads_to_read};
use super::{Hit, Hold, RKey, Settings, Store, quiet_host, warn_of_spared};
use crate::failure::{Failure, Result};
use crate::r::signals::QuietWrites;
use crate::r::{self, Kept, Type, Value, callbacks, stream};
use cachers_core::clock::Time;
use cachers_core::disk::{self, Destruction, Disk, Found, Options, Privacy};
use cachers_core::entry::{EntryWriter, Packing};
use cachers_core::key::{DISK_KEY_LIMIT, OwnedKey};
use cachers_core::limits::EntryInfo;
use cachers_core::version::Sighting;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Claim, Condition, Error, ErrorKind, Host, Totals};
use outage::{Outage, Outages};
use std::cell::OnceCell;
use std::path::Path;

/// On a shared file system, a file that is being replaced can look damaged.
const MOST_TRIES_TO_READ: usize = 3;

pub struct DiskStore {
    pub disk: Disk,
    read_fn: Option<Value>,
    write_fn: Option<Value>,
    compress: bool,
    /// How entries are written. Any kind is read.
    is_mapped: bool,
    max_size: u64,
    warn_ref_objects: bool,
    /// We named the directory, so stray files in it are not the user's to keep.
    is_temporary: bool,
    /// The process that made the object, if it asked for `destroy_on_finalize`.
    destroyer: Option<u32>,
    /// Only under `on_error = "warn"`.
    outages: Option<Outages>,
    records: OnceCell<Box<Self>>,
}

pub fn prepare(settings: &Settings) -> Result<()> {
    Ok(disk::prepare(settings.path("dir")?.as_ref(), &settings.path("extension")?, privacy(settings))?)
}

fn privacy(settings: &Settings) -> Privacy {
    match settings.optional("private").map(Value::is_true) {
        Some(true) => Privacy::Private,
        Some(false) => Privacy::ByUmask,
        None => Privacy::PrivateIfNew,
    }
}

fn path_to_r(path: &Path) -> Result<Kept> {
    paths_to_r(std::iter::once(path.as_os_str())).map(Value::keep)
}

impl DiskStore {
    pub fn open(settings: &Settings, is_original: bool, host: Host) -> Result<Self> {
        let carries_on = settings.optional("on_error").is_some_and(|choice| choice.to_text() == "warn");
        let options = Options {
            dir: settings.path("dir")?.into(),
            extension: settings.path("extension")?,
            limits: settings.limits()?,
            prune_rate: settings.number("prune_rate")?.ceil() as u64,
            privacy: privacy(settings),
            remakes: carries_on,
        };
        Ok(Self {
            max_size: options.limits.max_size,
            disk: Disk::new(options, host),
            read_fn: settings.optional("read_fn"),
            write_fn: settings.optional("write_fn"),
            compress: settings.flag("compress"),
            is_mapped: settings.get("format").to_text() == "mapped",
            warn_ref_objects: settings.flag("warn_ref_objects"),
            is_temporary: settings.flag("is_temporary"),
            destroyer: (is_original && settings.flag("destroy_on_finalize")).then(std::process::id),
            outages: carries_on.then(Outages::default),
            records: OnceCell::new(),
        })
    }

    fn record_store(&self) -> &Self {
        self.records.get_or_init(|| {
            Box::new(Self {
                disk: self.disk.records(quiet_host()),
                read_fn: None,
                write_fn: None,
                compress: false,
                is_mapped: false,
                max_size: u64::MAX,
                warn_ref_objects: false,
                is_temporary: false,
                destroyer: None,
                outages: None,
                records: OnceCell::new(),
            })
        })
    }

    /// Almost any call may write to the journal.
    fn with<T>(&self, call: impl FnOnce(&Disk) -> cachers_core::Result<T>) -> Result<T> {
        self.prepare()?;
        let _quiet = QuietWrites::to_files();
        Ok(call(&self.disk)?)
    }

    fn prepare(&self) -> Result<()> {
        self.outages.as_ref().map_or(Ok(()), |outages| outages.prepare(&self.disk))
    }

    /// `None` in an outage that the app is to ride out.
    fn ride_out<T>(&self, meaning: Outage, result: Result<T>) -> Result<Option<T>> {
        match &self.outages {
            Some(outages) => outages.ride_out(&self.disk, meaning, result),
            None => result.map(Some),
        }
    }

    /// In an outage, the cache looks empty.
    fn look<T: Default>(&self, call: impl FnOnce(&Disk) -> cachers_core::Result<T>) -> Result<T> {
        self.ride_out(Outage::Down, self.with(call)).map(Option::unwrap_or_default)
    }

    /// Gives `NULL` if it was destroyed before, else the names of the user's files that remain.
    pub fn destroy(&self) -> Result<Value> {
        let _quiet = QuietWrites::to_files();
        match self.disk.destroy(self.is_temporary)? {
            Destruction::AlreadyGone => Ok(Value::null()),
            Destruction::Removed => r::allocate(Type::STRSXP, 0),
            Destruction::Spared(names) => paths_to_r(names.iter().map(AsRef::as_ref)),
        }
    }

    /// A value that cannot be read is a miss.
    fn read(&self, key: RKey, grace: Time) -> Result<Option<(Found, Kept)>> {
        let (mut next, mut tries) = (self.with(|disk| disk.find_with_grace(key.key(), grace))?, 1);
        while let Some(found) = next {
            next = match self.read_value(&found)? {
                Ok(value) => return Ok(Some((found, value))),
                Err(error) if tries < MOST_TRIES_TO_READ && found.may_be_misread(&error) => {
                    self.with(|disk| disk.find_again(key.key(), grace))?
                }
                Err(error) => self.with(|disk| disk.note_failure(key.key(), &found, error)).map(|()| None)?,
            };
            tries += 1;
        }
        Ok(None)
    }

    fn read_value(&self, found: &Found) -> Result<cachers_core::Result<Kept>> {
        Ok(match self.read_fn {
            Some(read_fn) => match self.disk.verify(found) {
                Ok(()) => read_custom(read_fn, found)?,
                Err(error) => Err(error),
            },
            None if found.is_mapped() => {
                let threads = threads()?;
                match self.disk.open_mapped(found, threads) {
                    Ok(file) => mapped::read(file, threads, self.max_size)?,
                    Err(error) => Err(error),
                }
            }
            None => match self.disk.stream(found, threads_to_read(found.size())?) {
                Ok(reader) => stream::unserialize(reader)?,
                Err(error) => Err(error),
            },
        })
    }

    /// Whether the directory may be to blame for how `write_fn` went. R's writers only warn if the
    /// disk fills as they close a file, and what they leave could be read as another value.
    fn doubts_directory(&self, outcome: Value) -> Result<bool> {
        let only_signalled = outcome.field("error")?.is_null() && outcome.field("signals")?.len()? > 0;
        Ok(only_signalled || self.outages.is_some())
    }

    /// Also tells whether the value holds a reference object, if anybody wants to know.
    fn write(
        &self,
        key: RKey,
        value: Value,
        options: WriteOptions,
        condition: Condition,
    ) -> Result<(bool, bool)> {
        self.prepare()?;
        let _quiet = QuietWrites::to_files();
        let name = key.to_r()?;
        let mut holds_reference = false;
        let stored = if let Some(write_fn) = self.write_fn {
            holds_reference = self.warn_ref_objects && stream::holds_reference(*name, value)?;
            self.disk.write_custom(key.key(), options, condition, |path| {
                let outcome =
                    callbacks::call_write_fn(write_fn, *r::list(&[value])?.keep(), *path_to_r(path)?)?.keep();
                if self.doubts_directory(*outcome)? {
                    self.disk.check_writable(key.key())?;
                }
                callbacks::finish_write(*outcome, *name).inspect_err(|_| self.disk.tally().errors.bump())
            })?
        } else {
            let packing = Packing { compress: self.compress, threads: threads()? };
            self.disk.write(key.key(), options, condition, |file, stamp| {
                let written = if self.is_mapped {
                    mapped::write(*name, value, file, stamp, packing)?
                } else {
                    stream::serialize(*name, value, EntryWriter::new(file, stamp, packing))?
                        .map(|(_, saw)| saw)
                };
                Ok::<_, Failure>(written.map(|saw_reference| holds_reference = saw_reference))
            })?
        };
        Ok((stored, holds_reference))
    }
}

fn read_custom(read_fn: Value, found: &Found) -> Result<cachers_core::Result<Kept>> {
    let result = callbacks::call_read_fn(read_fn, *path_to_r(found.path())?)?.keep();
    Ok(match result.kind() {
        Type::VECSXP => Ok(result.at(0)?.keep()),
        _ => Err(Error::new(ErrorKind::Unsupported, format!("`read_fn` failed: {}", result.to_text()))),
    })
}

impl Store for DiskStore {
    fn get(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        Ok(self.ride_out(Outage::Down, self.read(key, grace))?.flatten().map(|(found, value)| Hit {
            value,
            notes: found.notes(key.key()),
            expires: self.disk.note_use(key.key(), &found),
        }))
    }

    /// Reads before it removes, so that an interrupt loses nothing.
    fn take(&self, key: RKey) -> Result<Option<Hit>> {
        while let Some((found, value)) = self.read(key, 0)? {
            if self.with(|disk| disk.remove_found(key.key(), &found))? {
                return Ok(Some(Hit { value, notes: found.notes(key.key()), expires: 0 }));
            }
            r::poll()?;
        }
        Ok(None)
    }

    fn set(&self, key: RKey, value: Value, options: WriteOptions, condition: Condition) -> Result<bool> {
        let written = self.write(key, value, options, condition);
        let (stored, holds_reference) = match condition {
            Condition::Always => self.ride_out(Outage::Unwritable, written)?.unwrap_or_default(),
            Condition::IfAbsent => written?,
        };
        self.outages.iter().filter(|_| stored).for_each(Outages::note_stored);
        if stored && holds_reference && self.warn_ref_objects {
            callbacks::warn_reference_object(*key.to_r()?)?;
        }
        Ok(stored)
    }

    fn exists(&self, key: RKey) -> Result<bool> {
        Ok(self.look(|disk| disk.find(key.key()))?.is_some())
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        self.look(|disk| disk.info(key.key()))
    }

    fn remove(&self, key: RKey) -> Result<()> {
        self.with(|disk| disk.remove(key.key()))
    }

    fn reset(&self) -> Result<()> {
        let spared = self.with(Disk::reset)?;
        let records = self.record_store();
        if records.disk.check_alive().is_ok() {
            records.with(Disk::reset)?;
        }
        warn_of_spared(&format!("the directory '{}'", self.disk.dir().display()), spared)
    }

    fn records(&self) -> Result<Option<&dyn Store>> {
        Ok(Some(self.record_store()))
    }

    fn prepare_records(&self) -> Result<()> {
        self.with(Disk::make_records_folder)
    }

    fn expire(&self, key: RKey) -> Result<()> {
        self.with(|disk| disk.expire(key.key()))
    }

    fn sight(&self, keys: &[RKey], is_use: bool) -> Result<Vec<Sighting>> {
        let _quiet = QuietWrites::to_files();
        let sight = |key: &RKey| match self.disk.sight(key.key(), is_use) {
            Err(error) if error.kind != ErrorKind::Interrupted => Ok(Sighting::Unknown),
            sighting => Ok(sighting?),
        };
        keys.iter().map(sight).collect()
    }

    fn epoch(&self, now: Time) -> Option<u64> {
        self.disk.epoch(now)
    }

    fn prune(&self) -> Result<()> {
        self.ride_out(Outage::Unwritable, self.with(Disk::prune)).map(drop)
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        self.look(Disk::keys).map(|mut keys| {
            keys.sort_unstable();
            keys
        })
    }

    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.look(|disk| disk.entries(grace))
    }

    fn totals(&self, is_exact: bool) -> Result<Option<Totals>> {
        self.look(|disk| if is_exact { disk.totals() } else { disk.rough_totals() }.map(Some))
    }

    fn claim(&self, key: RKey, _length: Time) -> Result<Claim<Hold>> {
        Ok(self.disk.claim(key.key()).map(|file| Box::new(file) as Hold))
    }

    fn key_limit(&self) -> usize {
        DISK_KEY_LIMIT
    }

    fn as_any(&self) -> Option<&dyn std::any::Any> {
        Some(self)
    }
}

impl Drop for DiskStore {
    fn drop(&mut self) {
        if self.destroyer == Some(std::process::id()) {
            // A finalizer has nobody to tell of a failure.
            let _quiet = QuietWrites::to_files();
            let _ = self.disk.destroy(self.is_temporary);
        }
    }
}
