//! Lists the cache's objects, page by page.

use super::client::S3;
use super::refusal::{children, parse_xml, text_of};
use super::request::Request;
use super::transport::bare_etag;
use crate::remote::{BATCH_LEN, Driver, Item, ItemId, Part};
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

impl S3 {
    /// Those whose names begin with `start`.
    pub(super) fn list_ids(&self, start: &str) -> Result<Vec<ItemId>> {
        let first = Request::new("GET", None)
            .parameter("list-type", "2")
            .parameter("prefix", start)
            .parameter("delimiter", "/")
            .parameter("encoding-type", "url");
        let (mut versions, mut token) = (BTreeMap::new(), String::new());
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
                versions.extend(name.map(|name| (name, bare_etag(text_of(object, "ETag")))));
            }
            if text_of(page, "IsTruncated") != "true" {
                return Ok(versions.into_iter().map(|(name, version)| ItemId { name, version }).collect());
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

    pub(super) fn list_heads(&self) -> Result<Vec<Item>> {
        let ids = self.list_ids(&self.location.prefix)?;
        let (mut before, mut heads, mut unknown) = (self.heads.take(), Heads::new(), Vec::new());
        for ItemId { name, version } in &ids {
            match before.remove(name).filter(|known| !version.is_empty() && known.version == *version) {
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
