//! What a ticket can do without the private key behind it.

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Secret;
use obol_protocol::device::{Component, DeviceKey, EnrolDeviceRequest};
use obol_protocol::limits::Limits;
use obol_protocol::payment::{BalancesRequest, WelcomeRequest};
use obol_protocol::pkda::{
    CALL_ROUTE, Call, HELLO_ROUTE, Hello, Session, TICKET_ROUTE, TicketRequest,
};
use obol_transport::Clock;
use serde::{Deserialize, Serialize};

use crate::town::{Town, http, parse};

/// Posts a call under just this ticket, and says whether the bank's gate let it in.
async fn admits(town: &Town, ticket: &Session, request: &impl Call, clock: &Clock) -> bool {
    let call = ticket.seal(request, &Limits::default(), clock.now());
    let line = format!("POST {CALL_ROUTE}");
    let answer = http::send(town.port("bank"), &line, &[], &call.message).await;
    if answer.status == 200 {
        return true;
    }
    answer.shows(403, "stale");
    false
}

fn stored_tickets(town: &Town) -> Vec<Session> {
    let files = std::fs::read_dir(town.path("alice.wallet/tickets")).unwrap();
    let stored = files.map(|file| std::fs::read(file.unwrap().path()).unwrap());
    stored.map(|bytes| Session::from_bytes(&bytes).unwrap()).collect()
}

fn first_device() -> EnrolDeviceRequest {
    let machine = [(Component::MachineId, "another".into())].into();
    let key = DeviceKey::new(&Secret::generate(), &parse("alice"), "1234", &machine);
    EnrolDeviceRequest {
        account: parse("alice"),
        label: parse("not hers"),
        above: Some(parse("0")),
        verifier: key.verifier(),
        tokens: key.tokens().clone(),
    }
}

#[tokio::test]
async fn a_stored_or_exported_ticket_reads_an_account_and_cannot_enrol_a_device() {
    let town = Town::new().await;
    let clock = Clock::system();
    let code = town.run("bank voucher bank.toml 1").ok().text();
    town.run_as("alice", &format!("wallet redeem {code}")).ok();
    assert!(stored_tickets(&town).is_empty());

    town.run_as("alice", "wallet balance").ok();
    let alice = town.raw("alice", &clock);
    let exported = alice.client.new_ticket(&alice.bank, &[]).await.unwrap();
    for ticket in [stored_tickets(&town).remove(0), exported] {
        assert!(admits(&town, &ticket, &BalancesRequest {}, &clock).await);
        assert!(!admits(&town, &ticket, &first_device(), &clock).await);
    }
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");
}

#[tokio::test]
async fn no_operation_that_changes_an_account_takes_a_kept_ticket() {
    const OPERATIONS: [&str; 6] = [
        "bank.welcome",
        "bank.redeem",
        "bank.refund",
        "bank.dispute",
        "authority.passport",
        "authority.provision",
    ];
    /// The gate decides by the operation's name, before it reads the request.
    #[derive(Serialize, Deserialize)]
    struct Empty<const N: usize>;
    impl<const N: usize> Call for Empty<N> {
        const OPERATION: &'static str = OPERATIONS[N];
        type Reply = ();
    }

    let town = Town::new().await;
    let clock = Clock::system();
    let alice = town.raw("alice", &clock);
    let kept = alice.client.session(&alice.bank).await.unwrap();
    let admitted = [
        admits(&town, &kept, &Empty::<0>, &clock).await,
        admits(&town, &kept, &Empty::<1>, &clock).await,
        admits(&town, &kept, &Empty::<2>, &clock).await,
        admits(&town, &kept, &Empty::<3>, &clock).await,
        admits(&town, &kept, &Empty::<4>, &clock).await,
        admits(&town, &kept, &Empty::<5>, &clock).await,
    ];
    assert_eq!(admitted, [false; OPERATIONS.len()]);
}

#[tokio::test]
async fn an_unmarked_ticket_changes_an_account_for_two_minutes_and_its_owner_gets_another() {
    let town = Town::new().await;
    let clock = Clock::system();
    let _bank = town.start_here("bank", &clock).await;
    let bank: ServerUrl = parse(&town.url("bank"));
    let hello = http::get(town.port("bank"), HELLO_ROUTE).await.body;
    let hello = Hello::verify(&hello, bank.name(), &town.trust(), clock.now()).unwrap();
    let (request, message) =
        TicketRequest::new(&town.identity("alice"), hello, &Limits::default(), clock.now())
            .unwrap();
    let line = format!("POST {TICKET_ROUTE}");
    let grant = http::send(town.port("bank"), &line, &[], &message).await.body;
    let unmarked = request.finish(&grant).unwrap().unwrap();

    let welcome = WelcomeRequest { account: parse("alice") };
    let owner = town.raw("alice", &clock).client;
    assert!(admits(&town, &unmarked, &welcome, &clock).await);
    owner.call(&bank, &welcome).await.unwrap();

    clock.shift(121);
    assert!(!admits(&town, &unmarked, &welcome, &clock).await);
    assert!(admits(&town, &unmarked, &BalancesRequest {}, &clock).await);
    owner.call(&bank, &welcome).await.unwrap();
}
