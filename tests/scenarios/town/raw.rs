//! A party that speaks the protocol step by step, and so can do what a wallet never would.

use std::sync::Arc;

use obol_protocol::Jws;
use obol_protocol::address::ServerUrl;
use obol_protocol::credential::{CredentialRequest, IssuedCredential};
use obol_protocol::crypto::Secret;
use obol_protocol::encoding::Blob;
use obol_protocol::limits::Limits;
use obol_protocol::payment::{
    Delivered, DeliveryDigests, KeyRelease, Order, PayRequest, Payer, PriceRequest, Quote,
    SettleRequest, Settlement,
};
use obol_protocol::pkda::{Call, Frame};
use obol_protocol::trust::{Anchor, Identity, Trust};
use obol_transport::{CallError, Client, Clock, files};

use super::{Town, parse};

pub struct Raw {
    pub client: Client,
    pub shop: ServerUrl,
    pub bank: ServerUrl,
    clock: Clock,
}

/// Goods that have arrived, with the order for them, not yet signed.
pub struct Delivery {
    pub order: Order,
    pub token: Blob,
}

impl Town {
    /// The identity in `<name>.pem` and `<name>.key`: a person's, or else `<name>.localhost`.
    pub fn identity(&self, name: &str) -> Arc<Identity> {
        let chain = files::read_certificates(&self.path(&format!("{name}.pem"))).unwrap();
        let key = files::read_key(&self.path(&format!("{name}.key")), None).unwrap();
        Arc::new(match chain[0].person() {
            Ok(_) => Identity::person(&chain, key).unwrap(),
            Err(_) => Identity::server(&parse(&format!("{name}.localhost")), &chain, key).unwrap(),
        })
    }

    /// The town's authority, trusted for every name.
    pub fn trust(&self) -> Arc<Trust> {
        let anchor =
            Anchor::new(files::read_certificates(&self.path("ca/anchor.pem")).unwrap().remove(0))
                .unwrap();
        Arc::new(Trust::new(
            vec![anchor.for_realms(vec![parse("*")]).for_servers(vec![parse("*")])],
            &Limits::default(),
        ))
    }

    pub fn raw(&self, name: &str, clock: &Clock) -> Raw {
        let client =
            Client::new(self.identity(name), self.trust(), Limits::default(), clock.clone(), None);
        Raw {
            client,
            shop: parse(&self.url("shop")),
            bank: parse(&self.url("bank")),
            clock: clock.clone(),
        }
    }
}

pub fn price_request(product: &str, credentials: &[&IssuedCredential]) -> PriceRequest {
    let credentials = credentials.iter().map(|issued| issued.credential.clone()).collect();
    PriceRequest { credentials, ..PriceRequest::new(parse(product)) }
}

impl Raw {
    pub async fn credential(
        &self,
        issuer: &str,
        group: &str,
        account: Option<&str>,
    ) -> Result<IssuedCredential, CallError> {
        self.client
            .call(
                &parse(issuer),
                &CredentialRequest {
                    kind: Default::default(),
                    group: parse(group),
                    account: account.map(parse),
                },
            )
            .await
    }

    pub async fn quote(
        &self,
        product: &str,
        credentials: &[&IssuedCredential],
    ) -> Result<Quote, CallError> {
        Ok(self.client.call(&self.shop, &price_request(product, credentials)).await?.quote)
    }

    /// Takes delivery at once, whatever the price, and makes out an order on that account.
    pub async fn receive(
        &self,
        product: &str,
        credentials: &[&IssuedCredential],
        account: &str,
    ) -> Delivery {
        self.try_receive(product, credentials, account).await.unwrap()
    }

    pub async fn try_receive(
        &self,
        product: &str,
        credentials: &[&IssuedCredential],
        account: &str,
    ) -> Result<Delivery, CallError> {
        let request =
            PriceRequest { deliver_at: Some(parse("100")), ..price_request(product, credentials) };
        let (reply, mut stream) = self.client.stream(&self.shop, &request).await?;
        let delivered: Delivered = loop {
            match stream.next_frame().await? {
                Frame::Data(_) => {}
                last => break stream.parse(last)?,
            }
        };
        let KeyRelease::Pay { key_digest, token } = delivered.key_release else {
            panic!("the key came before payment")
        };
        let nonces: Vec<Secret> =
            credentials.iter().filter_map(|issued| issued.nonce.clone()).collect();
        let payer = Payer { account: parse(account), nonces, memo: None };
        let at_bank = self.client.session(&self.bank).await?;
        let digests = DeliveryDigests {
            request: request.digest(),
            ciphertext: delivered.ciphertext_digest,
            key: key_digest,
        };
        let order =
            Order::new(self.shop.name(), &reply.quote, digests, &payer, &at_bank, self.clock.now())
                .unwrap();
        Ok(Delivery { order, token })
    }

    pub fn sign(&self, delivery: &Delivery) -> PayRequest {
        PayRequest {
            order: delivery.order.sign(self.client.identity()),
            token: delivery.token.clone(),
        }
    }

    pub async fn pay(&self, request: &PayRequest) -> Result<Settlement, CallError> {
        let decision = self.client.call(&self.shop, request).await?;
        Ok(decision.open(&request.order.order_digest(), &*self.client.session(&self.bank).await?))
    }

    pub async fn settle(&self, order: &Jws) -> Result<Settlement, CallError> {
        self.client.call(&self.bank, &SettleRequest { order: order.clone() }).await
    }
}
