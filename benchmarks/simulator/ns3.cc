/* Runs a scenario from `peers.py` on ns-3, and prints the packet-hops that were delivered.
 *
 * ns-3 is spared all that it can be: tracing, IPv6, queue disciplines, and any route that no flow uses.
 * The input is a line of counts, a line for each link, and a line for each flow with its route's channels.
 */
#include <iostream>
#include <set>
#include <vector>

#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/network-module.h>
#include <ns3/point-to-point-module.h>

using namespace ns3;

static uint64_t delivered_hops;

static void send_packet(Ptr<Socket> socket, uint32_t size_bytes, Time interval) {
    socket->Send(Create<Packet>(size_bytes));
    Simulator::Schedule(interval, send_packet, socket, size_bytes, interval);
}

static void receive_packet(size_t hops, Ptr<Socket> socket) {
    socket->Recv();
    delivered_hops += hops;
}

/* Returns the sending interface of each channel. Channels c and c ^ 1 are the two ways of one link. */
static Ipv4InterfaceContainer read_links(const NodeContainer &nodes, int count) {
    Ipv4InterfaceContainer interfaces;
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.252");
    for (int link = 0; link < count; link++) {
        uint32_t one, other, queue_packets;
        double rate_bps, delay_s;
        std::cin >> one >> other >> rate_bps >> delay_s >> queue_packets;
        PointToPointHelper helper;
        helper.SetDeviceAttribute("DataRate", DataRateValue(DataRate(static_cast<uint64_t>(rate_bps))));
        helper.SetChannelAttribute("Delay", TimeValue(Seconds(delay_s)));
        helper.SetQueue("ns3::DropTailQueue", "MaxSize", QueueSizeValue(QueueSize(PACKETS, queue_packets)));
        /* Without flow control, a device gets no queue discipline in front of its own queue. */
        helper.DisableFlowControl();
        interfaces.Add(addresses.Assign(helper.Install(nodes.Get(one), nodes.Get(other))));
        addresses.NewNetwork();
    }
    return interfaces;
}

static void read_flows(const Ipv4InterfaceContainer &interfaces, int count) {
    std::set<std::pair<uint32_t, Ipv4Address>> routed;
    for (int flow = 0; flow < count; flow++) {
        uint32_t size_bytes;
        double rate_bps, start_s;
        size_t hops;
        std::cin >> size_bytes >> rate_bps >> start_s >> hops;
        std::vector<uint32_t> route(hops);
        for (uint32_t &channel : route)
            std::cin >> channel;

        Ptr<Ipv4> last = interfaces.Get(route.back() ^ 1).first;
        Ipv4Address address = last->GetAddress(1, 0).GetLocal();
        for (uint32_t channel : route) {
            auto [stack, interface] = interfaces.Get(channel);
            Ptr<Ipv4StaticRouting> routing = Ipv4StaticRoutingHelper().GetStaticRouting(stack);
            if (routed.emplace(channel, address).second)
                routing->AddHostRouteTo(address, interfaces.GetAddress(channel ^ 1), interface);
        }

        InetSocketAddress destination(address, 1024 + flow);
        Ptr<Socket> sink = Socket::CreateSocket(last->GetObject<Node>(), UdpSocketFactory::GetTypeId());
        sink->Bind(destination);
        sink->SetRecvCallback(MakeBoundCallback(receive_packet, hops));
        Ptr<Node> first = interfaces.Get(route.front()).first->GetObject<Node>();
        Ptr<Socket> source = Socket::CreateSocket(first, UdpSocketFactory::GetTypeId());
        source->Connect(destination);
        Simulator::Schedule(Seconds(start_s), send_packet, source, size_bytes,
                            Seconds(8 * size_bytes / rate_bps));
    }
}

int main() {
    int node_count, link_count, flow_count;
    double duration_s;
    std::cin >> node_count >> link_count >> flow_count >> duration_s;
    /* The quickest of its five schedulers on this work. */
    Simulator::SetScheduler(ObjectFactory("ns3::PriorityQueueScheduler"));
    NodeContainer nodes(node_count);
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(Ipv4StaticRoutingHelper());
    stack.Install(nodes);
    read_flows(read_links(nodes, link_count), flow_count);
    Simulator::Stop(Seconds(duration_s));
    Simulator::Run();
    std::cout << delivered_hops << std::endl;
    Simulator::Destroy();
}
