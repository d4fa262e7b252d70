//! Opening a file that the user's code may have open too.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::path::Path;
use std::rc::Rc;

#[cfg(windows)]
pub fn open_to_read(path: &Path, _metadata: &Metadata) -> io::Result<Rc<File>> {
    File::open(path).map(Rc::new)
}

/// Closing a file ends every lock that this process has on it, and SQLite and DuckDB rely on theirs. So a database
/// stays open until it has been removed.
#[cfg(unix)]
pub fn open_to_read(path: &Path, metadata: &Metadata) -> io::Result<Rc<File>> {
    use std::cell::RefCell;
    use std::io::Seek;
    use std::mem::ManuallyDrop;
    use std::os::unix::fs::{FileExt, MetadataExt};

    /// A fork shares the position in a file with its parent, and has none of the parent's locks.
    type Owner = (u32, u64, u64);
    type Open = Vec<(Owner, Rc<File>)>;
    thread_local! {
        static DATABASES: ManuallyDrop<RefCell<Open>> = ManuallyDrop::default();
    }
    let owner = (std::process::id(), metadata.dev(), metadata.ino());
    DATABASES.with(|databases| {
        let mut databases = databases.borrow_mut();
        if let Some((_, file)) = databases.iter().find(|(other, _)| *other == owner) {
            return (&**file).rewind().map(|()| Rc::clone(file));
        }
        let (file, mut head) = (Rc::new(File::open(path)?), [0; 16]);
        file.read_at(&mut head, 0)?;
        if head == *b"SQLite format 3\0" || head[8..12] == *b"DUCK" {
            databases.retain(|(_, file)| file.metadata().is_ok_and(|metadata| metadata.nlink() > 0));
            databases.push((owner, Rc::clone(&file)));
        }
        Ok(file)
    })
}

/// Empty for a file that is no text, or that cannot be read.
pub fn text_in(path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    let file = path.metadata().and_then(|metadata| open_to_read(path, &metadata));
    let is_read = file.and_then(|file| (&*file).read_to_end(&mut bytes)).is_ok();
    if is_read && !bytes.contains(&0) { bytes } else { Vec::new() }
}
