//! Finding a merchant by SRV records, from a DNS server on loopback.

use std::net::SocketAddr;

use tokio::net::UdpSocket;

use crate::town::{Run, Town};

const SRV: u16 = 33;
const A: u16 = 1;

/// Priority, weight, port and target.
type Record = (u16, u16, u16, &'static str);

/// Gives these records for `_obol._tcp.shop.test`, and 127.0.0.1 as every host's address.
async fn dns_server(records: Vec<Record>) -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    tokio::spawn(async move {
        let mut query = [0; 512];
        while let Ok((_, client)) = socket.recv_from(&mut query).await {
            let name_end = 13 + query[12..].iter().position(|byte| *byte == 0).unwrap();
            let kind = u16::from_be_bytes([query[name_end], query[name_end + 1]]);
            let answers: Vec<Vec<u8>> = match kind {
                SRV if query[12..name_end] == encode("_obol._tcp.shop.test") => {
                    records.iter().map(encode_srv).collect()
                }
                A => vec![vec![127, 0, 0, 1]],
                _ => vec![],
            };
            let mut reply = [
                &query[..2],
                &[0x85, 0x80, 0, 1, 0, answers.len() as u8, 0, 0, 0, 0],
                &query[12..name_end + 4],
            ]
            .concat();
            for data in answers {
                reply.extend(
                    [0xc00c, kind, 1, 0, 60, data.len() as u16]
                        .into_iter()
                        .flat_map(u16::to_be_bytes)
                        .chain(data),
                );
            }
            socket.send_to(&reply, client).await.unwrap();
        }
    });
    address
}

fn encode(name: &str) -> Vec<u8> {
    name.split_terminator('.')
        .flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes()))
        .chain([0])
        .collect()
}

fn encode_srv((priority, weight, port, target): &Record) -> Vec<u8> {
    [priority, weight, port]
        .into_iter()
        .flat_map(|number| number.to_be_bytes())
        .chain(encode(target))
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn srv_records_are_tried_by_priority_with_failover_and_never_change_the_name() {
    let town = Town::new().await;
    town.run("authority issue ca --role merchant --name shop.test --out test").ok();
    for (node, price) in [("cheap", "0.11"), ("dear", "0.99")] {
        town.shop(node, &format!("[[merchant.offer]]\npath = \"/**\"\nprice = \"{price}\"")).await;
        town.kill(node);
        for (from, to) in [
            (format!("{node}.localhost"), "shop.test"),
            (format!("{node}.pem"), "test.pem"),
            (format!("{node}.key"), "test.key"),
        ] {
            town.edit(&format!("{node}.toml"), &from, to);
        }
        town.edit("bank.toml", "servers = [", "servers = [\"shop.test\", ");
        town.start("bank").await;
        town.start(node).await;
    }
    town.stock("/a", 10);
    let [cheap, dear, dead, other] = ["cheap", "dear", "dead", "shop"].map(|name| town.port(name));
    let get = async |url: &str, records| {
        let dns = dns_server(records).await.to_string();
        Run::of(town.command("alice", &format!("get {url}/a")).env("OBOL_DNS", dns))
    };
    let plain = "http://shop.test";
    get(plain, vec![(20, 9, dear, "a.test"), (10, 0, cheap, "z.test")])
        .await
        .exits(3, "the price is 0.11");
    get(plain, vec![(1, 0, dead, "a.test"), (3, 0, cheap, "b.test"), (2, 0, dear, "c.test")])
        .await
        .exits(3, "the price is 0.99");
    get(&format!("{plain}:{dear}"), vec![(1, 0, cheap, "a.test")])
        .await
        .exits(3, "the price is 0.99");
    get(plain, vec![(0, 0, 0, "")]).await.exits(1, "offers no Obol service");
    std::fs::remove_dir_all(town.path("alice.wallet/tickets")).unwrap();
    get(plain, vec![(1, 0, other, "shop.localhost")])
        .await
        .exits(4, "the certificate is for shop.localhost, not for shop.test");
}
