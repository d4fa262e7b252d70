//! Which node of a cluster holds which keys.

use super::address::Address;
use redis::Value;
use std::net::IpAddr;
use std::ops::RangeInclusive;

pub const SLOT_COUNT: u16 = 16384;

/// A key with `{...}` in it goes by that part alone.
pub fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[key.iter().position(|&byte| byte == b'{')? + 1..];
    Some(&rest[..rest.iter().position(|&byte| byte == b'}')?]).filter(|tag| !tag.is_empty())
}

pub fn slot_of(key: &[u8]) -> u16 {
    crc16::State::<crc16::XMODEM>::calculate(hash_tag(key).unwrap_or(key)) % SLOT_COUNT
}

#[derive(Default, Clone)]
pub struct SlotMap {
    /// In the order of their slots.
    primaries: Vec<(RangeInclusive<u16>, Address)>,
    primary_ids: Vec<(String, Address)>,
    /// Replicas too, since any node can tell of a new map.
    pub all_nodes: Vec<Address>,
}

impl SlotMap {
    /// From the reply to `CLUSTER SLOTS`: ranges, each `[first, last, primary, replicas...]`.
    pub fn parse(reply: &Value, told_by: &Address) -> Option<Self> {
        let number = |value: &Value| redis::from_redis_value_ref::<u16>(value).ok();
        let text = |value: &Value| redis::from_redis_value_ref::<String>(value).unwrap_or_default();
        let node = |value: &Value| {
            let [host, port, rest @ ..] = value.as_sequence()? else { return None };
            // "?" stands for a host name that has not been set. More about the node follows its id.
            let mut more = rest.get(1).and_then(Value::as_sequence).unwrap_or_default().chunks_exact(2);
            let ip = more.find(|pair| text(host) == "?" && text(&pair[0]) == "ip").map(|pair| &pair[1]);
            Some(told_by.neighbour(&text(ip.unwrap_or(host)), number(port)?))
        };
        let mut map = Self::default();
        for range in reply.as_sequence()? {
            let [first, last, nodes @ ..] = range.as_sequence()? else { return None };
            map.primaries.push((number(first)?..=number(last)?, node(nodes.first()?)?));
            let id = nodes[0].as_sequence()?.get(2).map(text);
            map.primary_ids.extend(id.zip(node(&nodes[0])));
            map.all_nodes.extend(nodes.iter().filter_map(node));
        }
        map.primaries.sort_by_key(|(slots, _)| *slots.start());
        map.all_nodes.sort();
        map.all_nodes.dedup();
        (!map.is_empty()).then_some(map)
    }

    pub fn is_empty(&self) -> bool {
        self.primaries.is_empty()
    }

    /// An address that is given for two primaries, of which we could reach only one.
    pub fn shared_address(&self) -> Option<&Address> {
        let mut ids = std::collections::BTreeMap::new();
        let is_taken =
            |(id, node): &&(String, Address)| ids.entry(node.clone()).or_insert_with(|| id.clone()) != id;
        self.primary_ids.iter().find(is_taken).map(|(_, node)| node)
    }

    pub fn covers_all(&self) -> bool {
        self.primaries.iter().map(|(slots, _)| slots.len()).sum::<usize>() >= SLOT_COUNT.into()
    }

    pub fn owner(&self, slot: u16) -> Option<&Address> {
        let (slots, node) =
            self.primaries.get(self.primaries.partition_point(|(slots, _)| *slots.end() < slot))?;
        slots.contains(&slot).then_some(node)
    }

    /// One of each range.
    pub fn first_slots(&self) -> Vec<u16> {
        self.primaries.iter().map(|(slots, _)| *slots.start()).collect()
    }

    pub fn is_primary(&self, node: &Address) -> bool {
        self.primaries.iter().any(|(_, primary)| primary == node)
    }

    pub fn primaries(&self) -> Vec<Address> {
        self.all_nodes.iter().filter(|node| self.is_primary(node)).cloned().collect()
    }
}

/// The reply to `CLUSTER NODES`. A line is `id ip:port@bus,hostname`, six more fields, and the slots.
/// The teller's own line also has `[slot->-id]` for each slot that is moving away.
pub struct Roster(pub String);

impl Roster {
    fn departures(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0
            .split_whitespace()
            .filter_map(|field| field.strip_prefix('[')?.strip_suffix(']')?.split_once("->-"))
    }

    pub fn departing_slots(&self) -> impl Iterator<Item = u16> {
        self.departures().filter_map(|(slot, _)| slot.parse().ok())
    }

    /// The nodes that have a slot or are getting one, and that the map lacks.
    pub fn holders_beyond(&self, map: &SlotMap, told_by: &Address) -> impl Iterator<Item = Address> {
        let goes_by_name = told_by.host().is_some_and(|host| host.parse::<IpAddr>().is_err());
        self.0.lines().filter_map(move |line| {
            let fields: Vec<_> = line.split_whitespace().collect();
            let [id, endpoint, _, _, _, _, _, _, slots @ ..] = &fields[..] else { return None };
            let holds = !slots.is_empty() || self.departures().any(|(_, target)| target == *id);
            if !holds || map.primary_ids.iter().any(|(known, _)| known == id) {
                return None;
            }
            let (host, port) = endpoint.split(['@', ',']).next()?.rsplit_once(':')?;
            let name = endpoint.split(',').nth(1).filter(|name| goes_by_name && !name.is_empty());
            Some(told_by.neighbour(name.unwrap_or(host), port.parse().ok()?))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_those_that_cluster_keyslot_gives() {
        assert_eq!(slot_of(b"123456789"), 12739);
        assert_eq!(slot_of(b"app{123456789}:key}"), 12739);
        assert_ne!(slot_of(b"{}a"), slot_of(b"{}b"));
        assert_ne!(slot_of(b"{:a"), slot_of(b"{:b"));
    }

    #[test]
    fn an_unknown_endpoint_goes_by_its_ip() {
        let text = |text: &str| Value::BulkString(text.into());
        let range = |slot, id, more| {
            let node = Value::Array(vec![text("?"), Value::Int(7000), text(id), Value::Array(more)]);
            Value::Array(vec![Value::Int(slot), Value::Int(slot), node])
        };
        let parse =
            |ranges| SlotMap::parse(&Value::Array(ranges), &Address::Tcp("teller".into(), 1)).unwrap();
        let known = parse(vec![range(0, "aa", vec![text("ip"), text("10.0.0.2")]), range(1, "bb", vec![])]);
        assert_eq!(known.owner(0).unwrap().to_string(), "10.0.0.2:7000");
        assert_eq!(known.shared_address(), None);
        assert_eq!(parse(vec![range(0, "aa", vec![]), range(1, "aa", vec![])]).shared_address(), None);
        let unknown = parse(vec![range(0, "aa", vec![]), range(1, "bb", vec![])]);
        assert_eq!(unknown.shared_address().unwrap().to_string(), "teller:7000");
    }

    #[test]
    fn a_roster_adds_the_nodes_that_have_slots_or_are_getting_one() {
        let teller = Address::Tcp("10.0.0.1".into(), 1);
        let reply = b"*1\r\n*3\r\n:0\r\n:9\r\n*3\r\n$8\r\n10.0.0.1\r\n:1\r\n$2\r\naa\r\n";
        let slots = SlotMap::parse(&redis::parse_redis_value(reply).unwrap(), &teller).unwrap();
        let roster = Roster(
            "aa 10.9.9.9:1@11 myself,master - 0 0 1 connected 0-9 [7->-bb]\n\
             bb fd00::2:2@12,two.example master - 0 0 2 connected\n\
             cc 10.0.0.3:3@13 master - 0 0 3 connected 10\n\
             dd 10.0.0.4:4@14 master,fail - 0 0 4 disconnected\n\
             ee 10.0.0.5:5@15 slave aa 0 0 1 connected\n"
                .into(),
        );
        let found: Vec<_> = roster.holders_beyond(&slots, &teller).map(|node| node.to_string()).collect();
        assert_eq!(found, ["[fd00::2]:2", "10.0.0.3:3"]);
        assert_eq!(roster.departing_slots().collect::<Vec<_>>(), [7]);
        assert!(!slots.covers_all());
    }
}
