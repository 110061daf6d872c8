#[tokio::main]
async fn main() -> Result<(), headwater_client::Error> {
    let client =
        headwater_client::Client::connect(&std::env::args().nth(1).unwrap_or("127.0.0.1:50051".into())).await?;
    let mut subscription = client.subscribe(Default::default()).await?;
    while let Some(batch) = subscription.next().await? {
        for report in batch.reports {
            report.frames.iter().for_each(|frame| println!("SID {}: {} bytes", report.sid, frame.data.len()));
        }
    }
    Ok(())
}
