use super::fake::Server;
use super::*;
use crate::clock::{Clock, NEVER, SECOND, TestClock};
use crate::entry::{EntryWriter, Packed, Packing};
use crate::key::key;
use crate::limits::Limits;
use crate::write_options::{Notes, WriteOptions};
use crate::{Claim, Error, ErrorKind};
use std::rc::Rc;

fn client(server: &Rc<Server>, limits: Limits) -> Remote {
    Remote::new(Box::new(Rc::clone(server)), limits, server.clock.host())
}

fn packed<'a>(remote: &Remote, name: &'a str, len: usize, options: WriteOptions) -> Packed<'a> {
    let stamp = remote.stamp(key(name), options);
    let writer = EntryWriter::new(Vec::new(), stamp, Packing { compress: false, threads: 1 });
    Packed { key: key(name), stamp, bytes: writer.write_whole(&vec![7; len]).unwrap().into() }
}

fn set(remote: &Remote, name: &str, options: WriteOptions) {
    remote.set(&[packed(remote, name, 10, options)]).unwrap();
}

fn hits(remote: &Remote, name: &str) -> bool {
    remote.get(&[key(name)], 0).unwrap()[0].is_some()
}

fn names(server: &Server) -> Vec<String> {
    server.rows.borrow().keys().cloned().collect()
}

#[test]
fn expiry_goes_by_the_servers_clock_whatever_the_writers_and_readers_say() {
    let server = Server::new();
    let skewed = |hours: i64| {
        let clock = TestClock::new();
        clock.shift(hours * 3600 * SECOND);
        (Remote::new(Box::new(Rc::clone(&server)), Limits::NONE, clock.host()), clock)
    };
    let ((writer, _), (reader, readers_clock)) = (skewed(-5), skewed(5));
    let notes = Notes { stale: 30 * SECOND, ..Notes::NONE };
    set(&writer, "a", WriteOptions { notes, ..WriteOptions::lasting(60 * SECOND) });
    server.clock.shift(50 * SECOND);
    let expires = reader.get(&[key("a")], 0).unwrap()[0].as_ref().unwrap().expires;
    assert_eq!((expires - readers_clock.now() + SECOND / 2) / SECOND, 10);
    server.clock.shift(20 * SECOND);
    assert!(!hits(&reader, "a") && !hits(&writer, "a"));
    assert!(reader.get(&[key("a")], NEVER).unwrap()[0].is_some());
    reader.prune().unwrap();
    assert_eq!(names(&server), ["a"]);
    server.clock.shift(30 * SECOND);
    reader.prune().unwrap();
    assert!(names(&server).is_empty());
}

#[test]
fn hits_renew_the_time_of_use_once_a_second_and_each_time_under_max_idle() {
    for (max_idle, renewals) in [(NEVER, 9..=10), (60 * SECOND, 1000..=1000)] {
        let server = Server::new();
        let remote = client(&server, Limits { max_idle, ..Limits::NONE });
        set(&remote, "a", WriteOptions::PLAIN);
        for _ in 0..1000 {
            server.clock.shift(SECOND / 100);
            assert!(hits(&remote, "a"));
        }
        assert!(renewals.contains(&server.count("note_uses")), "{}", server.count("note_uses"));
    }
}

#[test]
fn writes_keep_within_a_tenth_of_the_limits_and_spare_entries_in_use() {
    let mut random = fastrand::Rng::with_seed(1);
    for limits in [Limits { max_n: 1000, ..Limits::NONE }, Limits { max_size: 300_000, ..Limits::NONE }] {
        let server = Server::new();
        let writers = [(); 4].map(|()| client(&server, limits));
        set(&writers[0], "hot", WriteOptions::PLAIN);
        for number in 0..4000 {
            let (writer, name) = (&writers[random.usize(..4)], format!("k{number}"));
            writer.set(&[packed(writer, &name, random.usize(..500), WriteOptions::PLAIN)]).unwrap();
            server.clock.shift(SECOND / 100);
            assert!(number % 50 != 0 || hits(&writers[0], "hot"));
            let rows = server.rows.borrow();
            let bytes: usize = rows.values().map(|row| row.bytes.len()).sum();
            assert!(
                rows.len() as f64 <= limits.max_n as f64 * 1.1
                    && bytes as f64 <= limits.max_size as f64 * 1.1
            );
        }
        assert!(server.rows.borrow().len() > 850 && server.count("totals") < 500);
    }
}

#[test]
fn a_write_that_was_sent_twice_still_wins() {
    let server = Server::new();
    let remote = client(&server, Limits::NONE);
    server.repeats_next.set(true);
    assert!(remote.set_if_absent(&packed(&remote, "a", 1, WriteOptions::PLAIN)).unwrap());
    assert!(!remote.set_if_absent(&packed(&remote, "a", 1, WriteOptions::PLAIN)).unwrap());
    server.repeats_next.set(true);
    assert!(remote.take(key("a")).unwrap().is_some());
    assert!(remote.take(key("a")).unwrap().is_none() && names(&server).is_empty());
    server.repeats_next.set(true);
    assert!(matches!(remote.claim(key("a"), SECOND).unwrap(), Claim::Granted(Some(_))));
}

#[test]
fn a_lease_lasts_ten_minutes_at_most_and_outlives_reset_prune_and_short_limits() {
    let server = Server::new();
    let remote = client(&server, Limits { max_age: SECOND, max_idle: SECOND, max_n: 1, ..Limits::NONE });
    let theirs = remote.marker(format!("a{LEASE_SUFFIX}"), 500 * SECOND, 7);
    remote.write_over(None, &theirs).unwrap();
    server.clock.shift(499 * SECOND);
    set(&remote, "b", WriteOptions::PLAIN);
    remote.reset().and_then(|_| remote.prune()).unwrap();
    assert!(matches!(remote.claim(key("a"), NEVER).unwrap(), Claim::Busy));
    server.clock.shift(2 * SECOND);
    assert!(matches!(remote.claim(key("a"), NEVER).unwrap(), Claim::Granted(Some(_))));
    assert!(remote.entries(NEVER).unwrap().is_empty());
    server.clock.shift(601 * SECOND);
    let Claim::Granted(Some(lease)) = remote.claim(key("a"), NEVER).unwrap() else {
        panic!("it has not lapsed")
    };
    remote.waive(lease).unwrap();
    assert!(matches!(remote.claim(key("a"), NEVER).unwrap(), Claim::Granted(None)));
}

#[test]
fn after_an_outage_calls_fail_at_once_and_a_write_that_was_given_up_is_a_miss() {
    let server = Server::new();
    let remote = client(&server, Limits::NONE);
    let entry = packed(&remote, "a", 1, WriteOptions::PLAIN);
    server.failure.replace(Some(Error::new(ErrorKind::Interrupted, "stop")));
    assert!(remote.set(&[entry]).is_err());
    server.failure.replace(None);
    assert!(!hits(&remote, "a") && hits(&client(&server, Limits::NONE), "a"));

    server.failure.replace(Some(Error::new(ErrorKind::Unavailable, "down")));
    server.calls.take();
    assert!(remote.info(key("a")).is_err() && remote.reset().is_err() && remote.ceiling(key("a")).is_err());
    assert!(!remote.is_whole());
    assert_eq!(server.calls.take(), ["read"]);
}

fn bucket() -> Rc<Server> {
    let server = Server::new();
    server.is_bucket.set(true);
    server
}

fn upload(server: &Rc<Server>, name: &str, len: usize) {
    let item = NewItem {
        name: name.into(),
        bytes: vec![b'x'; len].into(),
        size: len as u64,
        written: 0,
        life: NEVER,
    };
    server.write(&[item]).unwrap();
}

fn bytes_under(server: &Server, start: char) -> usize {
    server
        .rows
        .borrow()
        .iter()
        .filter(|(name, _)| name.starts_with(start))
        .map(|(_, row)| row.bytes.len())
        .sum()
}

#[test]
fn writes_hold_a_bucket_to_its_size_for_few_requests_however_short_their_writers_live() {
    let limits = Limits { max_size: 200_000, ..Limits::NONE };
    for (writes_in_a_life, most_requests) in [(usize::MAX, 2.3), (1, 2.6)] {
        let (server, mut random) = (bucket(), fastrand::Rng::with_seed(1));
        let mut writer = client(&server, limits);
        for number in 1..=4000 {
            let name = format!("k{number}");
            writer.set(&[packed(&writer, &name, random.usize(..800), WriteOptions::PLAIN)]).unwrap();
            server.clock.shift(SECOND / 10);
            let bytes = bytes_under(&server, 'k');
            assert!(bytes <= 270_000 && (number < 600 || bytes >= 175_000), "{bytes} after {number}");
            assert!(server.rows.borrow().contains_key(&name));
            if number % writes_in_a_life == 0 {
                writer = client(&server, limits);
            }
        }
        assert!(server.count("contents") < 600, "{}", server.count("contents"));
        assert!(
            server.calls.borrow().len() as f64 <= 4000.0 * most_requests,
            "{}",
            server.calls.borrow().len()
        );
    }
}

#[test]
fn the_users_objects_in_a_bucket_neither_count_nor_go() {
    for (count, len) in [(1, 500_000), (200, 300)] {
        let server = bucket();
        let open = || client(&server, Limits { max_size: 20_000, ..Limits::NONE });
        (0..count).for_each(|number| upload(&server, &format!("user{number}"), len));
        upload(&server, &"a".repeat(32), 100);
        for number in 0..100 {
            server.clock.shift(SECOND);
            open().set(&[packed(&open(), &format!("k{number}"), 950, WriteOptions::PLAIN)]).unwrap();
        }
        assert!((17_000..=20_000).contains(&bytes_under(&server, 'k')), "{}", bytes_under(&server, 'k'));
        assert_eq!(bytes_under(&server, 'a'), 0);
        assert_eq!(open().reset().unwrap().len(), count);
        assert_eq!((names(&server).len(), bytes_under(&server, 'u')), (count, count * len));
    }
}
