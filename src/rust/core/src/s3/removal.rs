//! Removes objects, one at a time or in batches.

use super::client::S3;
use super::refusal::{Refusal, children, parse_xml, text_of};
use super::request::Request;
use crate::remote::{BATCH_LEN, ItemId};
use crate::{ErrorKind, Result};
use std::collections::HashSet;

const MOST_REMOVED_AT_ONCE: usize = 1000;
/// What a batch says of an object that is gone, or has been replaced.
const HARMLESS: [&str; 4] =
    ["NoSuchKey", "NoSuchVersion", "PreconditionFailed", "ConditionalRequestConflict"];

/// What to remove. With only a name, it is the object, whatever that holds.
#[derive(Clone, Default)]
pub struct Target {
    pub name: String,
    /// The object is spared unless it has this one.
    pub etag: String,
    /// In a versioned bucket, this version goes for good.
    pub version_id: String,
}

impl Target {
    pub fn object(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    pub fn item(id: &ItemId) -> Self {
        Self { etag: id.version.clone(), ..Self::object(&id.name) }
    }

    pub fn version(name: String, version_id: &str) -> Self {
        Self { name, version_id: version_id.into(), ..Self::default() }
    }
}

/// Nothing for an empty text.
fn element(name: &str, text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    if text.is_empty() { text } else { format!("<{name}>{text}</{name}>") }
}

impl S3 {
    pub(super) fn remove_targets(&self, targets: &[Target]) -> Result<()> {
        if targets.len() == 1 {
            return self.remove_each(targets);
        }
        targets.chunks(MOST_REMOVED_AT_ONCE).try_for_each(|batch| self.remove_batch(batch))
    }

    fn remove_each(&self, targets: &[Target]) -> Result<()> {
        let request = |target: &Target| {
            let request = Request::new("DELETE", Some(self.location.object_of(&target.name)));
            match target {
                Target { etag, .. } if !etag.is_empty() => request.header("if-match", self.etag(etag)),
                Target { version_id, .. } if !version_id.is_empty() => {
                    request.parameter("versionId", version_id)
                }
                _ => request,
            }
        };
        let mut without_condition = Vec::new();
        for batch in targets.chunks(BATCH_LEN) {
            for (target, response) in
                batch.iter().zip(self.send(&batch.iter().map(request).collect::<Vec<_>>())?)
            {
                match Refusal::of(&response) {
                    refusal if response.is_success() || refusal.is_absence() || refusal.status == 412 => {}
                    refusal
                        if !target.etag.is_empty()
                            && (refusal.is_lack_of_feature() || refusal.status == 400) =>
                    {
                        without_condition.push(Target::object(&target.name));
                    }
                    refusal => return Err(self.error_of(&refusal)),
                }
            }
        }
        if without_condition.is_empty() { Ok(()) } else { self.remove_each(&without_condition) }
    }

    fn remove_batch(&self, targets: &[Target]) -> Result<()> {
        let object = |target: &Target| {
            let key = element("Key", &self.location.object_of(&target.name));
            let etag = if target.etag.is_empty() {
                String::new()
            } else {
                element("ETag", &self.etag(&target.etag))
            };
            format!("<Object>{key}{etag}{}</Object>", element("VersionId", &target.version_id))
        };
        let body = format!("<Delete>{}</Delete>", targets.iter().map(object).collect::<String>());
        let request = Request::new("POST", None)
            .parameter("delete", "")
            .body("application/xml", body.into_bytes().into());
        let response = self.ask(request)?;
        // Google's server has no batches, and others know no conditions in them.
        if matches!(response.status, 400 | 405 | 501) {
            return self.remove_each(targets);
        }
        let response = self.expect_success(response)?;
        let document = parse_xml(response.body()).ok_or_else(|| {
            self.error(ErrorKind::Refused, "may not have removed the objects", "its answer is no XML")
        })?;
        let root = document.root_element();
        if children(root, "Deleted").any(|deleted| text_of(deleted, "DeleteMarker") == "true") {
            self.is_versioned.set(Some(true));
        }
        // A batch that fails, in part or as a whole, still has the status 200.
        let mut failed = HashSet::new();
        for error in children(root, "Error").chain(root.has_tag_name("Error").then_some(root)) {
            match Refusal::in_element(error) {
                refusal if HARMLESS.contains(&refusal.code.as_str()) => {}
                refusal if refusal.is_lack_of_feature() || refusal.is_worth_repeating() => {
                    failed.insert(self.location.name_of(text_of(error, "Key")));
                }
                refusal => return Err(self.error_of(&refusal)),
            }
        }
        // An error that names none of the objects may be about any.
        let has_failed =
            |target: &&Target| failed.contains(&None) || failed.contains(&Some(target.name.as_str()));
        self.remove_each(&targets.iter().filter(has_failed).cloned().collect::<Vec<_>>())
    }

    pub(super) fn etag(&self, version: &str) -> String {
        if self.quotes_etags.get() == Some(false) { version.into() } else { format!("\"{version}\"") }
    }
}
