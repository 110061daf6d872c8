//! A live service with its page and metrics, once it has received a whole simulation.

use headwater_sim::{Capture, Scenario};

use super::{HTTP_FLAG, Service, give_plan, read_to_end, subscribe};

pub async fn monitored_run(scenario: &Scenario, capture: &Capture) -> Service {
    let mut service = Service::live_with_timestamp("-", scenario, &[HTTP_FLAG]);
    let client = service.client().await;
    give_plan(&client, capture).await;
    let subscription = subscribe(&client).await;
    service.send_all_to_stdin(&capture.samples);
    read_to_end(subscription).await;
    service
}
