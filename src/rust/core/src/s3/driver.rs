//! The operations of a [`Driver`], as requests.

use super::client::S3;
use super::refusal::Refusal;
use super::removal::Target;
use super::request::Request;
use super::transport::Response;
use crate::entry::{Ceiling, HEAD_LEN};
use crate::remote::{BATCH_LEN, Driver, Folder, Item, ItemId, LEASE_SUFFIX, Listed, NewItem, Overview, Part};
use crate::{ErrorKind, Result};

/// One request could carry 5 GB, but older versions of the package curl count in 31 bits.
const CEILING: Ceiling = Ceiling { len: 2_100_000_000, reason: "`cache_s3()` takes" };

fn item_of(name: &str, response: Response) -> Item {
    let whole_len = response.header("content-range").and_then(|range| range.rsplit('/').next()?.parse().ok());
    Item {
        id: ItemId { name: name.into(), version: response.version() },
        size: whole_len.unwrap_or(response.body().len() as u64),
        bytes: response.body,
        times: None,
    }
}

impl S3 {
    fn put(&self, item: &NewItem) -> Request {
        Request::new("PUT", Some(self.location.object_of(&item.name)))
            .body("application/octet-stream", item.bytes.clone())
    }

    /// Tells whether a read was denied only because the object is not there.
    fn is_hidden_miss(&self, name: &str) -> Result<bool> {
        if self.may_not_list.get() {
            return Ok(true);
        }
        match self.list_objects(&self.location.object_of(name)) {
            Ok(objects) => Ok(objects.iter().all(|object| object.id.name != name)),
            Err(error) if error.kind == ErrorKind::Denied => {
                self.may_not_list.set(true);
                Ok(true)
            }
            Err(error) => Err(error),
        }
    }

    /// An item with no bytes, which is a miss, and has the version that a write over it needs.
    fn archived(&self, name: &str) -> Result<Option<Item>> {
        let objects = match self.list_objects(&self.location.object_of(name)) {
            Err(error) if error.kind == ErrorKind::Denied => return Ok(None),
            outcome => outcome?,
        };
        let item =
            |object: Listed| Item { id: object.id, size: object.size, bytes: Box::new([]), times: None };
        Ok(objects.into_iter().find(|object| object.id.name == name).map(item))
    }

    fn put_if(&self, request: Request) -> Result<Option<String>> {
        let response = self.ask(request)?;
        match Refusal::of(&response) {
            _ if response.is_success() => Ok(Some(response.version())),
            refusal if refusal.status == 412 || refusal.is_absence() => Ok(None),
            refusal if refusal.is_lack_of_feature() => {
                Err(self.error(ErrorKind::Incapable, "has no conditional writes", &refusal.words()))
            }
            refusal => Err(self.error_of(&refusal)),
        }
    }
}

impl Driver for S3 {
    fn read(&self, names: &[&str], part: Part) -> Result<Vec<Item>> {
        let request = |name: &&str| {
            let request = Request::new("GET", Some(self.location.object_of(name)));
            if part == Part::Head {
                request.header("range", format!("bytes=0-{}", HEAD_LEN - 1))
            } else {
                request
            }
        };
        let mut items = Vec::new();
        for (name, response) in names.iter().zip(self.send(&names.iter().map(request).collect::<Vec<_>>())?) {
            if response.is_success() {
                items.push(item_of(name, response));
                continue;
            }
            match Refusal::of(&response) {
                // An empty object has no first byte.
                refusal if refusal.status == 416 && part == Part::Head => {
                    items.extend(self.read(&[name], Part::Whole)?)
                }
                refusal if refusal.is_about_archive() => items.extend(self.archived(name)?),
                // Only those who may list are told so.
                refusal if refusal.is_absence() => self.may_not_list.set(false),
                refusal if refusal.is_lack_of_right() && self.is_hidden_miss(name)? => {}
                refusal => return Err(self.error_of(&refusal)),
            }
        }
        Ok(items)
    }

    fn list(&self) -> Result<Vec<Item>> {
        self.list_heads()
    }

    fn write(&self, items: &[NewItem]) -> Result<()> {
        for batch in items.chunks(BATCH_LEN) {
            let responses = self.send(&batch.iter().map(|item| self.put(item)).collect::<Vec<_>>())?;
            responses.into_iter().try_for_each(|response| self.expect_success(response).map(drop))?;
        }
        Ok(())
    }

    fn write_if(&self, item: &NewItem, expected: Option<&str>) -> Result<Option<String>> {
        let request = self.put(item);
        let Some(expected) = expected else { return self.put_if(request.header("if-none-match", "*")) };
        let mut version = self.put_if(request.clone().header("if-match", self.etag(expected)))?;
        if self.quotes_etags.get().is_none() {
            // Some versions of Ceph match only an ETag without its quotes.
            let takes_quotes = version.is_some();
            if !takes_quotes {
                version = self.put_if(request.header("if-match", expected))?;
            }
            self.quotes_etags.set(version.is_some().then_some(takes_quotes));
        }
        Ok(version)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.remove_targets(&[Target::object(name)])
    }

    fn discard(&self, items: &[ItemId]) -> Result<()> {
        self.remove_targets(&items.iter().map(Target::item).collect::<Vec<_>>())
    }

    fn ceiling(&self) -> Result<Ceiling> {
        Ok(CEILING)
    }

    fn overview(&self) -> Overview<'_> {
        Overview::Folder(self)
    }

    fn may_ignore_conditions(&self) -> bool {
        true
    }
}

impl Folder for S3 {
    fn contents(&self) -> Result<Vec<Listed>> {
        let mut objects = self.list_objects(&self.location.prefix)?;
        objects.retain(|object| !object.id.name.ends_with(LEASE_SUFFIX));
        objects.iter_mut().for_each(|object| object.head = self.known_head(&object.id));
        Ok(objects)
    }

    fn remove_all(&self, names: &[&str]) -> Result<()> {
        self.remove_targets(&names.iter().copied().map(Target::object).collect::<Vec<_>>())
    }

    fn forget_past(&self) -> Result<()> {
        self.remove_old_versions()
    }
}
