//! In a versioned bucket, a write or a removal leaves the old bytes behind. This removes those of the cache.

use super::client::S3;
use super::refusal::{Refusal, text_of};
use super::removal::Target;
use super::request::Request;
use super::transport::Response;
use crate::entry::{HEAD_LEN, peek_stamp};
use crate::key::Key;
use crate::remote::{BATCH_LEN, KEY_LIMIT, LEASE_SUFFIX};
use crate::{ErrorKind, Result};
use std::collections::HashSet;

/// Starts a lifecycle rule, which ends with the prefix.
const RULE: &str = r#"{"Status": "Enabled", "NoncurrentVersionExpiration": {"NoncurrentDays": 1}, "Expiration": {"ExpiredObjectDeleteMarker": true}, "Filter": {"Prefix": "#;

/// What a listing of versions says.
#[derive(Default)]
struct History {
    /// Versions that have been replaced or removed.
    old: Vec<Target>,
    /// Each hides the versions before it.
    markers: Vec<Target>,
    /// Where a page ended. If another process was removing versions there just then, some may be left out.
    broken_at: HashSet<String>,
}

impl S3 {
    /// A read of an object from before the bucket was versioned may name no version, but a write always does.
    pub(super) fn note_versioning(&self, request: &Request, response: &Response) {
        let has_version = response.header("x-amz-version-id").is_some();
        if has_version || (request.method == "PUT" && response.is_success()) {
            self.is_versioned.set(Some(has_version));
        }
    }

    pub(super) fn remove_old_versions(&self) -> Result<()> {
        if self.is_versioned.get() == Some(false) {
            return Ok(());
        }
        match self.history().and_then(|history| self.erase(history)) {
            Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Interrupted) => Err(error),
            Err(mut error) if self.is_versioned.get() == Some(true) => {
                error.message += &format!(
                    " It keeps old versions of the cache's objects, which take room beyond any limit. Grant \
                     s3:ListBucketVersions, s3:GetObjectVersion and s3:DeleteObjectVersion, or give the bucket this \
                     lifecycle rule:\n{RULE}{:?}}}}}",
                    self.location.prefix
                );
                Err(error)
            }
            // Many servers have no versions, and most users have no right to list them.
            _ => Ok(()),
        }
    }

    fn history(&self) -> Result<History> {
        let mut history = History::default();
        let first = self.listing(&self.location.prefix).parameter("versions", "");
        self.for_each_page(&first, "ListVersions", |page| {
            for element in page.children() {
                let Some(name) = self.name_in(page, text_of(element, "Key")) else { continue };
                let target = Target::version(name, text_of(element, "VersionId"));
                match element.tag_name().name() {
                    _ if target.version_id.is_empty() => {}
                    "DeleteMarker" => history.markers.push(target),
                    "Version" if text_of(element, "IsLatest") == "false" => history.old.push(target),
                    _ => {}
                }
            }
            let object = self.decoded(page, text_of(page, "NextKeyMarker"));
            history.broken_at.extend(self.location.name_of(&object).map(str::to_owned));
            let version = text_of(page, "NextVersionIdMarker").into();
            [("key-marker", object), ("version-id-marker", version)].into()
        })?;
        Ok(history)
    }

    fn erase(&self, History { old, mut markers, broken_at }: History) -> Result<()> {
        if !(old.is_empty() && markers.is_empty()) {
            self.is_versioned.set(Some(true));
        }
        let (mut ours, mut spared) = (Vec::new(), broken_at);
        for batch in old.chunks(BATCH_LEN) {
            for (target, is_ours) in batch.iter().zip(self.are_caches(batch)?) {
                if is_ours {
                    ours.push(target.clone());
                } else {
                    spared.insert(target.name.clone());
                }
            }
        }
        self.remove_targets(&ours)?;
        // Without its marker, a version that stays would come back.
        markers.retain(|marker| !spared.contains(&marker.name));
        self.remove_targets(&markers)
    }

    /// Goes by the name where that is enough, and otherwise by the first bytes.
    fn are_caches(&self, versions: &[Target]) -> Result<Vec<bool>> {
        let is_named_so = |target: &Target| {
            target.name.ends_with(LEASE_SUFFIX)
                || Key::new(target.name.as_bytes(), KEY_LIMIT).is_some_and(Key::is_hash)
        };
        let request = |target: &Target| {
            Request::new("GET", Some(self.location.object_of(&target.name)))
                .parameter("versionId", &target.version_id)
                .header("range", format!("bytes=0-{}", HEAD_LEN - 1))
        };
        let requests: Vec<_> = versions.iter().filter(|target| !is_named_so(target)).map(request).collect();
        let has_header = |response: Response| match Refusal::of(&response) {
            _ if response.is_success() => Ok(peek_stamp(response.body()).is_some()),
            // It is gone, empty or archived.
            refusal if refusal.is_absence() || refusal.status == 416 || refusal.is_about_archive() => {
                Ok(false)
            }
            refusal => Err(self.error_of(&refusal)),
        };
        let mut verdicts = self.send(&requests)?.into_iter().map(has_header);
        let verdict =
            |target| if is_named_so(target) { Ok(true) } else { verdicts.next().unwrap_or(Ok(false)) };
        versions.iter().map(verdict).collect()
    }
}
