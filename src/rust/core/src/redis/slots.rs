//! Which node of a cluster holds which keys.

use super::server::{Node, Server};
use redis::Value;
use std::ops::RangeInclusive;

const SLOT_COUNT: u16 = 16384;

/// A key with `{...}` in it goes by that part alone.
pub fn slot_of(key: &[u8]) -> u16 {
    let after_brace = key.iter().position(|&byte| byte == b'{').map(|open| &key[open + 1..]);
    let tag = after_brace.and_then(|rest| Some(&rest[..rest.iter().position(|&byte| byte == b'}')?]));
    crc16::State::<crc16::XMODEM>::calculate(tag.filter(|tag| !tag.is_empty()).unwrap_or(key)) % SLOT_COUNT
}

#[derive(Default)]
pub struct SlotMap {
    /// In the order of their slots.
    primaries: Vec<(RangeInclusive<u16>, Node)>,
    /// Replicas too, since any node can tell of a new map.
    pub all_nodes: Vec<Node>,
}

impl SlotMap {
    /// From the reply to `CLUSTER SLOTS`: ranges, each `[first, last, primary, replicas...]`.
    pub fn parse(reply: &Value, server: &Server, told_by: &Node) -> Option<Self> {
        let number = |value: &Value| redis::from_redis_value_ref::<u16>(value).ok();
        let node = |value: &Value| {
            let [host, port, ..] = value.as_sequence()? else { return None };
            Some(server.node(
                &redis::from_redis_value_ref::<String>(host).unwrap_or_default(),
                number(port)?,
                told_by,
            ))
        };
        let mut map = Self::default();
        for range in reply.as_sequence()? {
            let [first, last, nodes @ ..] = range.as_sequence()? else { return None };
            map.primaries.push((number(first)?..=number(last)?, node(nodes.first()?)?));
            map.all_nodes.extend(nodes.iter().filter_map(node));
        }
        map.primaries.sort_by_key(|(slots, _)| *slots.start());
        map.all_nodes.sort();
        map.all_nodes.dedup();
        (!map.primaries.is_empty()).then_some(map)
    }

    pub fn owner(&self, slot: u16) -> Option<&Node> {
        let (slots, node) =
            self.primaries.get(self.primaries.partition_point(|(slots, _)| *slots.end() < slot))?;
        slots.contains(&slot).then_some(node)
    }

    pub fn primaries(&self) -> Vec<Node> {
        self.all_nodes
            .iter()
            .filter(|&node| self.primaries.iter().any(|(_, primary)| primary == node))
            .cloned()
            .collect()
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
}
