//! Lists the cache's objects, page by page.

use super::client::S3;
use super::refusal::{children, parse_xml, text_of};
use super::request::Request;
use super::transport::bare_etag;
use crate::remote::{BATCH_LEN, Driver, Item, ItemId, Listed, Part};
use crate::{ErrorKind, Result};
use percent_encoding::percent_decode_str;
use std::collections::{BTreeMap, HashMap};

/// The heads that the last listing read, by name. A listing has no heads, and each takes a request.
pub type Heads = HashMap<String, Known>;

pub struct Known {
    version: String,
    size: u64,
    head: Vec<u8>,
}

impl Known {
    fn is_of(&self, version: &str) -> bool {
        !version.is_empty() && self.version == version
    }
}

impl S3 {
    /// Those whose names begin with `start`.
    pub(super) fn list_objects(&self, start: &str) -> Result<Vec<Listed>> {
        let first = Request::new("GET", None)
            .parameter("list-type", "2")
            .parameter("prefix", start)
            .parameter("delimiter", "/")
            .parameter("encoding-type", "url");
        let (mut by_name, mut token) = (BTreeMap::new(), String::new());
        loop {
            let request = if token.is_empty() {
                first.clone()
            } else {
                first.clone().parameter("continuation-token", &token)
            };
            let response = self.expect_success(self.ask(request)?)?;
            let malformed = |why| self.error(ErrorKind::Refused, "gave a listing that is malformed", why);
            let document = parse_xml(response.body()).ok_or_else(|| malformed("it is no XML"))?;
            let page = document.root_element();
            if !page.tag_name().name().starts_with("ListBucket") {
                return Err(malformed("it is some other document"));
            }
            for object in children(page, "Contents") {
                let name = self.name_in(text_of(object, "Key"), text_of(page, "EncodingType") == "url");
                let listed = |name: String| Listed {
                    id: ItemId { name, version: bare_etag(text_of(object, "ETag")) },
                    size: text_of(object, "Size").parse().unwrap_or_default(),
                    modified: text_of(object, "LastModified").into(),
                    head: None,
                };
                by_name.extend(name.map(|name| (name.clone(), listed(name))));
            }
            if text_of(page, "IsTruncated") != "true" {
                return Ok(by_name.into_values().collect());
            }
            match text_of(page, "NextContinuationToken") {
                next if next.is_empty() || next == token => {
                    return Err(malformed("it leads to no next page"));
                }
                next => token = next.into(),
            }
            (self.poll)()?;
        }
    }

    /// Servers differ in whether they encode a space as a plus.
    fn name_in(&self, object: &str, is_encoded: bool) -> Option<String> {
        let name_of = |object: &str| self.location.name_of(object).map(str::to_owned);
        let decoded = |object: &str| name_of(&percent_decode_str(object).decode_utf8().ok()?);
        if is_encoded {
            decoded(object).or_else(|| decoded(&object.replace('+', " ")))
        } else {
            name_of(object)
        }
    }

    /// What an earlier listing has read of this version.
    pub(super) fn known_head(&self, id: &ItemId) -> Option<Vec<u8>> {
        let heads = self.heads.borrow();
        heads.get(&id.name).filter(|known| known.is_of(&id.version)).map(|known| known.head.clone())
    }

    pub(super) fn list_heads(&self) -> Result<Vec<Item>> {
        let objects = self.list_objects(&self.location.prefix)?;
        let (mut before, mut heads, mut unknown) = (self.heads.take(), Heads::new(), Vec::new());
        for ItemId { name, version } in objects.iter().map(|object| &object.id) {
            match before.remove(name).filter(|known| known.is_of(version)) {
                Some(known) => drop(heads.insert(name.clone(), known)),
                None => unknown.push(name.as_str()),
            }
        }
        for batch in unknown.chunks(BATCH_LEN) {
            for item in self.read(batch, Part::Head)? {
                let head = item.head().to_vec();
                heads.insert(item.id.name, Known { version: item.id.version, size: item.size, head });
            }
        }
        let item = |(name, known): (&String, &Known)| Item {
            id: ItemId { name: name.clone(), version: known.version.clone() },
            size: known.size,
            bytes: Box::new(known.head.clone()),
            times: None,
        };
        let items = heads.iter().map(item).collect();
        self.heads.replace(heads);
        Ok(items)
    }
}
