//! Lists the cache's objects, page by page.

use super::client::{Heads, Known, S3};
use super::refusal::{children, parse_xml, text_of};
use super::request::Request;
use super::transport::bare_etag;
use crate::remote::{BATCH_LEN, Driver, Item, ItemId, Listed, Part};
use crate::{ErrorKind, Result};
use percent_encoding::percent_decode_str;
use roxmltree::Node;
use std::collections::BTreeMap;

/// Where a page starts, as parameters.
type Position = Vec<(&'static str, String)>;

impl S3 {
    /// Of what is directly in the folder, and has a name that begins with `start`.
    pub(super) fn listing(&self, start: &str) -> Request {
        Request::new("GET", None)
            .parameter("prefix", start)
            .parameter("delimiter", "/")
            .parameter("encoding-type", "url")
    }

    /// `title` starts the name of a page's element. `visit` gives the parameters that lead to the next page.
    pub(super) fn for_each_page(
        &self,
        first: &Request,
        title: &str,
        mut visit: impl FnMut(Node<'_, '_>) -> Position,
    ) -> Result<()> {
        let mut position = Position::new();
        loop {
            let request =
                position.iter().fold(first.clone(), |request, (name, value)| request.parameter(name, value));
            let response = self.expect_success(self.ask(request)?)?;
            let malformed = |why| self.error(ErrorKind::Refused, "gave a listing that is malformed", why);
            let document = parse_xml(response.body()).ok_or_else(|| malformed("it is no XML"))?;
            let page = document.root_element();
            if !page.tag_name().name().starts_with(title) {
                return Err(malformed("it is some other document"));
            }
            let mut next = visit(page);
            next.retain(|(_, value)| !value.is_empty());
            if text_of(page, "IsTruncated") != "true" {
                return Ok(());
            }
            if next.is_empty() || next == position {
                return Err(malformed("it leads to no next page"));
            }
            position = next;
            (self.poll)()?;
        }
    }

    pub(super) fn list_objects(&self, start: &str) -> Result<Vec<Listed>> {
        let mut by_name = BTreeMap::new();
        self.for_each_page(&self.listing(start).parameter("list-type", "2"), "ListBucket", |page| {
            for object in children(page, "Contents") {
                let listed = |name: String| Listed {
                    id: ItemId { name, version: bare_etag(text_of(object, "ETag")) },
                    size: text_of(object, "Size").parse().unwrap_or_default(),
                    modified: text_of(object, "LastModified").into(),
                    head: None,
                };
                by_name.extend(
                    self.name_in(page, text_of(object, "Key")).map(|name| (name.clone(), listed(name))),
                );
            }
            vec![("continuation-token", text_of(page, "NextContinuationToken").into())]
        })?;
        Ok(by_name.into_values().collect())
    }

    /// An object's whole name, from what the page calls it. Servers differ in whether they encode a space as a plus.
    pub(super) fn decoded(&self, page: Node<'_, '_>, object: &str) -> String {
        let decode = |object: &str| percent_decode_str(object).decode_utf8_lossy().into_owned();
        match decode(object) {
            _ if text_of(page, "EncodingType") != "url" => object.into(),
            plain if plain.starts_with(&self.location.prefix) => plain,
            _ => decode(&object.replace('+', " ")),
        }
    }

    pub(super) fn name_in(&self, page: Node<'_, '_>, object: &str) -> Option<String> {
        self.location.name_of(&self.decoded(page, object)).map(str::to_owned)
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
