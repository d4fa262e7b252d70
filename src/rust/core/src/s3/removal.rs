//! Removes objects, one at a time or in batches.

use super::client::S3;
use super::refusal::{Refusal, children, parse_xml, text_of};
use super::request::Request;
use crate::remote::{BATCH_LEN, ItemId};
use crate::{ErrorKind, Result};
use data_encoding::BASE64;
use std::collections::HashSet;

/// What a batch says of an object that is gone, or has been replaced.
const HARMLESS: [&str; 3] = ["NoSuchKey", "PreconditionFailed", "ConditionalRequestConflict"];

/// An item with an empty version is removed whatever it holds.
impl S3 {
    pub(super) fn remove_each(&self, items: &[ItemId]) -> Result<()> {
        let request = |id: &ItemId| {
            let request = Request::new("DELETE", Some(self.location.object_of(&id.name)));
            if id.version.is_empty() { request } else { request.header("if-match", self.etag(&id.version)) }
        };
        let mut without_condition = Vec::new();
        for batch in items.chunks(BATCH_LEN) {
            for (id, response) in batch.iter().zip(self.send(&batch.iter().map(request).collect::<Vec<_>>())?)
            {
                match Refusal::of(&response) {
                    refusal if response.is_success() || refusal.is_absence() || refusal.status == 412 => {}
                    refusal
                        if !id.version.is_empty()
                            && (refusal.is_lack_of_feature() || refusal.status == 400) =>
                    {
                        without_condition.push(ItemId { name: id.name.clone(), version: String::new() });
                    }
                    refusal => return Err(self.error_of(&refusal)),
                }
            }
        }
        if without_condition.is_empty() { Ok(()) } else { self.remove_each(&without_condition) }
    }

    /// At most 1,000.
    pub(super) fn remove_batch(&self, items: &[ItemId]) -> Result<()> {
        let element = |id: &ItemId| {
            let object = self
                .location
                .object_of(&id.name)
                .replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;");
            let condition = if id.version.is_empty() {
                String::new()
            } else {
                format!("<ETag>{}</ETag>", self.etag(&id.version))
            };
            format!("<Object><Key>{object}</Key>{condition}</Object>")
        };
        let body =
            format!("<Delete><Quiet>true</Quiet>{}</Delete>", items.iter().map(element).collect::<String>());
        let request = Request::new("POST", None)
            .parameter("delete", "")
            .header("content-md5", BASE64.encode(&md5::compute(&body).0))
            .body("application/xml", body.into_bytes().into());
        let response = self.ask(request)?;
        // Google's server has no batches, and others know no conditions in them.
        if matches!(response.status, 400 | 405 | 501) {
            return self.remove_each(items);
        }
        let response = self.expect_success(response)?;
        let document = parse_xml(response.body()).ok_or_else(|| {
            self.error(ErrorKind::Refused, "may not have removed the objects", "its answer is no XML")
        })?;
        // A batch that fails, in part or as a whole, still has the status 200.
        let root = document.root_element();
        let errors = children(root, "Error").chain(root.has_tag_name("Error").then_some(root));
        let mut failed = HashSet::new();
        for error in errors {
            match Refusal::in_element(error) {
                refusal if HARMLESS.contains(&refusal.code.as_str()) => {}
                refusal if refusal.is_lack_of_feature() || refusal.is_worth_repeating() => {
                    failed.insert(text_of(error, "Key"));
                }
                refusal => return Err(self.error_of(&refusal)),
            }
        }
        let has_failed = |id: &&ItemId| failed.contains(self.location.object_of(&id.name).as_str());
        let again: Vec<_> = items.iter().filter(has_failed).cloned().collect();
        // An error that names none of the objects may be about any.
        self.remove_each(if again.len() < failed.len() { items } else { &again })
    }

    pub(super) fn etag(&self, version: &str) -> String {
        if self.quotes_etags.get() == Some(false) { version.into() } else { format!("\"{version}\"") }
    }
}
