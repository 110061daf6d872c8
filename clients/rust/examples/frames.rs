#[tokio::main]
async fn main() -> Result<(), headwater_client::Error> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:50051".into());
    let client = headwater_client::Client::connect(&address).await?;
    let mut subscription = client.subscribe(Default::default()).await?;
    while let Some(batch) = subscription.next().await? {
        for report in batch.reports {
            for frame in report.bursts().flat_map(|burst| &burst.frames) {
                println!("SID {}: {} bytes", report.sid, frame.data.len());
            }
        }
    }
    Ok(())
}
